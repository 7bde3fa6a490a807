"""Reports as files: pictures, and self-contained HTML pages."""

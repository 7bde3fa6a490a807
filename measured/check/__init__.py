"""Is a real array wired as its design assumes?"""

"""What a file says about its cube: fields, spectral axis, place and text."""

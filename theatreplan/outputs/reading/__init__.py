"""The page of `validate --out`: how the files were understood."""

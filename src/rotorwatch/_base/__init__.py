"""Private. What every layer needs: errors, text and TOML input, safe output, compilation."""

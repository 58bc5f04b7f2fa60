"""What every layer may use: errors, files, text, progress and type aliases."""

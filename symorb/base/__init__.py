"""What every part needs: errors, files, progress, settings and units."""

"""What every layer uses: study sections, saved records, and the machine."""

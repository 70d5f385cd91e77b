"""The asv suite. It uses only public names, so that it also runs on earlier commits."""

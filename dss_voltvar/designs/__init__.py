"""What a design is asked to do, and the settings that it hands back."""

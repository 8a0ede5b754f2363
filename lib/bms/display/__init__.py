"""What a person sees on the pack."""

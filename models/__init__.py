"""What a plant file means."""

"""Plans and replays as frames and files."""

"""Pictures of plans, replays, fits and studies."""

"""The battery and the site as they behave, second by second."""

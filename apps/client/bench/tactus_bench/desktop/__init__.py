"""Real calls from a private desktop: a sound server, an X server or a Wayland compositor."""

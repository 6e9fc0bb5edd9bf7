"""The controller in closed loop with the simulator."""

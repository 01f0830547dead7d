"""What every layer uses: arguments as arrays, sizes and their limits, advice on spelling, and the frame of a pickle."""

"""What a block is, how a diagram is scheduled, and the engines that run it."""

"""The verbs of a system and its data, and the engines that answer them."""

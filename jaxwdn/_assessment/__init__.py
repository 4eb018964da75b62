"""What fails in a network as it stands, and the flow that each hydrant can give."""

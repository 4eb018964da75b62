"""EPANET's verdict on a design, and the network file that holds the design."""

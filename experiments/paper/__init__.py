"""The study of Montalvo, Izquierdo, Pérez and Iglesias (2008), repeated."""

"""From a plant to the terminal ingredients of MPC: a law, and a cost that falls under it."""

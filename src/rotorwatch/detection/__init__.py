"""Private. Stages that check PMUs against each other."""

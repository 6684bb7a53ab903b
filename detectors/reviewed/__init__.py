"""What a reviewer's work makes of a recording's beats and episodes. The published events never change."""

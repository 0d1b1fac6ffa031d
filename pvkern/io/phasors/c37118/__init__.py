"""IEEE C37.118, as PMUs and data concentrators send it: from a recording, or from the line."""

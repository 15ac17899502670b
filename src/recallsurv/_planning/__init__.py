"""The parts of `information`: quadrature over interview ages and answers, and the result."""

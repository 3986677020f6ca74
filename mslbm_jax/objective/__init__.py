"""Parameters, the objective, what a fit returns, C and Θ, and the simulation."""

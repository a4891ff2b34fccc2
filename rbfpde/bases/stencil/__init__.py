"""Local polyharmonic stencils, with a balance of fluxes on the cells of the dual mesh."""

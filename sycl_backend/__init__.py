"""The production backend: SYCL kernels, built on first use. It imports nothing of ti_betasurf."""

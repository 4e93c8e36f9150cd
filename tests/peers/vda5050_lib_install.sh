# vda-5050-lib (MIT): a vehicle controller and a virtual vehicle for VDA 5050 2.0.
npm install --prefix . --no-audit --no-fund --no-package-lock --ignore-scripts vda-5050-lib@1.4.0

# vda5050-sdk: a vehicle for VDA 5050 2.1.
"$PYTHON" -m pip install --quiet --target . vda5050-sdk==0.2.0

"""The yardstick: a time series in plain OpenDSS, reading the voltages at each step.

python -m benchmarks.plain_replay SCRIPT...
"""

import sys

import opendssdirect as dss

dss.Basic.AllowChangeDir(False)
for script in sys.argv[1:]:
    dss.Text.Command(f'Redirect "{script}"')
dss.Text.Command("Set Mode=daily StepSize=1m Number=1 ControlMode=static Hour=11")
for _ in range(120):
    dss.Solution.Solve()
    dss.Circuit.AllBusVolts()

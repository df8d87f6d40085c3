"""Loads scripts with a plain Redirect in one engine, and prints their voltages and errors as JSON.

Run as a program, since an engine may crash: plain_engine.py ENGINE SCRIPT...
"""

import json
import sys


def dss_extensions():
    import opendssdirect as dss

    dss.Basic.AllowEditor(False)

    def send(command):
        try:
            dss.Text.Command(command)
        except dss.DSSException as error:
            return [str(error)]
        return []

    return send, lambda: zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusVMag(), strict=True)


def epri():
    import py_dss_interface

    dss = py_dss_interface.DSS()
    dss.dssinterface.allow_forms = 0

    def send(command):
        message = dss.text(command)
        return [message] if dss.errorinterface.error_code else []

    return send, lambda: zip(dss.circuit.nodes_names, dss.circuit.buses_vmag, strict=True)


if __name__ == "__main__":
    send, voltages = {"opendssdirect": dss_extensions, "py-dss-interface": epri}[sys.argv[1]]()
    for script in sys.argv[2:]:
        commands = ["Clear", f'Redirect "{script}"', "Set MaxIterations=100 MaxControlIter=1000", "Solve"]
        errors = [error for command in commands for error in send(command)]
        print("\nRESULT", json.dumps({"errors": errors, "volts": dict(voltages())}), flush=True)

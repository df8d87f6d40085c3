"""The words of OpenDSS: commands, options, classes and properties."""

from functools import cache
from importlib import resources


class Words:
    """Names in the engine's order. An abbreviation means the first name that it begins."""

    def __init__(self, text: str) -> None:
        shared, _, epri_only = text.partition("|")
        ordered = shared.split()
        self.names = (*ordered, *epri_only.split())
        self._next = dict(zip(["", *ordered], ordered, strict=False))
        self._full = {
            name[:end].lower(): name for name in reversed(self.names) for end in range(1, len(name))
        } | {name.lower(): name for name in self.names}

    def find(self, word: str) -> str | None:
        return self._full.get(word.lower())

    def after(self, name: str) -> str | None:
        """What a value with no name sets when it follows `name`, or comes first."""
        return self._next.get(name)


COMMANDS = Words("""
    New Edit More M ~ Select Save Show Solve Enable Disable Plot Reset Compile Set Dump Open Close Redirect
    Help Quit ? Next Panel Sample Clear About CalcVoltageBases SetkVBase BuildY Get Init Export FileEdit
    Voltages Currents Powers SeqVoltages SeqCurrents SeqPowers Losses PhaseLosses CktLosses AllocateLoads
    FormEdit Totals Capacity Classes UserClasses Zsc Zsc10 ZscRefresh Ysc puVoltages VarValues VarNames
    BusCoords MakeBusList MakePosSeq Reduce Interpolate AlignFile TOP Rotate Vdiff Summary Distribute DI_Plot
    CompareCases YearlyCurves CD Visualize CloseDI DOScmd Estimate Reconductor _InitSnap _SolveNoControl
    _SampleControls _DoControlActions _ShowControlQueue _SolveDirect _SolvePFlow AddBusMarker Uuids
    SetLoadAndGenKV CvrtLoadshapes NodeDiff Rephase SetBusXY UpdateStorage Obfuscate LatLongCoords BatchEdit
    PstCalc Variable ReprocessBuses ClearBusMarkers RelCalc Var Cleanup FinishTimeStep NodeList Connect
    Disconnect Remove CalcIncMatrix CalcIncMatrix_O Refine_BusLevels CalcLaplacian ExportOverloads
    ExportVViolations Zsc012 AllPCEatBus AllPDEatBus TotalPowers GISCoords ClearAll COMHelp NewActor Wait
    SolveAll Abort Clone | Guids AddMarker Tear_Circuit AggregateProfiles FNCSPublish GIS Exit
""")

#: Commands that change the model and are passed on as they are. Whatever has no rule is left out.
PLAIN_COMMANDS = frozenset(
    Words("""
    CalcVoltageBases SetkVBase BuildY AllocateLoads MakeBusList MakePosSeq Reduce Interpolate Reconductor
    SetLoadAndGenKV SetBusXY ReprocessBuses Remove
""").names
)

OPTIONS = Words("""
    Type Element Hour Sec Year Frequency StepSize Mode Random Number Time Class Object Circuit Editor
    Tolerance MaxIterations h LoadModel LoadMult NormVminpu NormVmaxpu EmergVminpu EmergVmaxpu %Mean %StdDev
    LDCurve %Growth GenkW GenPF CapkVAR AddType AllowDuplicates ZoneLock UEWeight LossWeight UERegs LossRegs
    VoltageBases Algorithm Trapezoidal AutoBusList ControlMode TraceControl GenMult DefaultDaily
    DefaultYearly AllocationFactors CktModel PriceSignal PriceCurve Terminal BaseFrequency Harmonics
    MaxControlIter Bus DataPath KeepList ReduceOption DemandInterval %Normal DIVerbose CaseName MarkerCode
    NodeWidth Log Recorder OverloadReport VoltExceptionReport CFactors ShowExport NumAllocIterations
    DefaultBaseFrequency MarkSwitches SwitchMarkerCode DaisySize MarkTransformers TransMarkerCode
    TransMarkerSize LoadShapeClass EarthModel QueryLog MarkCapacitors MarkRegulators MarkPVSystems
    MarkStorage CapMarkerCode RegMarkerCode PVMarkerCode StoreMarkerCode CapMarkerSize RegMarkerSize
    PVMarkerSize StoreMarkerSize NeglectLoadY MarkFuses FuseMarkerCode FuseMarkerSize MarkReclosers
    RecloserMarkerCode RecloserMarkerSize RegistryUpdate MarkRelays RelayMarkerCode RelayMarkerSize
    ProcessTime TotalTime StepTime SampleEnergyMeters MinIterations DSSVisualizationTool KeepLoad Zmag
    SeasonRating SeasonSignal LineTypes EventLogDefault LongLineCorrection ShowReports NumCPUs NumCores
    NumActors ActiveActor CPU ActorProgress Parallel ConcatenateReports NUMANodes | OpenDSSViewer Coverage
    Num_SubCircuits ADiakoptics LinkBranches UseMyLinkBranches GISInstall GISCoords GISColor GISThickness
    IgnoreGenQLimits NCIMQGain StateVar PyPath AllowForms AllowProgressBar
""")

#: Options that change the model or its power flow. The others are left out.
MODEL_OPTIONS = frozenset(
    Words("""
    Year Frequency Tolerance MaxIterations LoadModel LoadMult NormVminpu NormVmaxpu EmergVminpu EmergVmaxpu
    %Growth AllowDuplicates ZoneLock VoltageBases Algorithm ControlMode GenMult DefaultDaily DefaultYearly
    AllocationFactors CktModel PriceSignal PriceCurve BaseFrequency MaxControlIter KeepList ReduceOption
    %Normal CFactors NumAllocIterations DefaultBaseFrequency EarthModel NeglectLoadY MinIterations KeepLoad
    Zmag LongLineCorrection
""").names
)

TIME_OPTIONS = frozenset(Words("Mode Hour Sec Time StepSize h Number LoadShapeClass").names)

#: Classes whose objects are tables of `NPts` points.
TABLES = frozenset({"LoadShape", "TShape", "PriceShape", "XYcurve", "GrowthShape", "TCC_Curve"})
#: Classes whose objects belong to no circuit, and may be defined again.
LIBRARY = TABLES | {
    *("LineCode", "Spectrum", "WireData", "CNData", "TSData", "LineSpacing", "LineGeometry", "XfmrCode"),
    "DynamicExp",
}
#: Classes that only EPRI's engine has. Their properties are left for it to check.
EPRI_CLASSES = ("WindGen", "Generic5", "FMonitor")


@cache
def properties() -> dict[str, Words]:
    """The properties of each class."""
    text = resources.files(__package__).joinpath("properties.txt").read_text(encoding="ascii")
    rows = (row.partition(":") for row in text.replace("\n ", " ").splitlines() if row[0] != "#")
    return {kind: Words(names) for kind, _, names in rows}


@cache
def classes() -> dict[str, str]:
    """Each class by its lower-case name. Class names cannot be abbreviated."""
    return {kind.lower(): kind for kind in (*properties(), *EPRI_CLASSES, "Circuit")}

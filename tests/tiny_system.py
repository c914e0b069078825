"""A made-up system of three buses and three days, in the layout of RTS-GMLC."""

import numpy as np

HOURS = np.arange(72)
SUN = np.maximum(np.sin((HOURS % 24 - 6) * np.pi / 12), 0).round(3)
LOAD = {"1": (60 + 30 * np.sin((HOURS - 12) * np.pi / 12)).round(2), "2": 100.0 + HOURS}
WIND = (40 + 40 * np.cos(HOURS / 7)).round(1)

_GEN = (
    "GEN UID,Bus ID,Unit Type,Category,PMax MW,PMin MW,Min Down Time Hr,Min Up Time Hr,Ramp Rate MW/Min,"
    "Start Heat Cold MBTU,Non Fuel Start Cost $,Fuel Price $/MMBTU,Output_pct_0,Output_pct_1,Output_pct_2,"
    "Output_pct_3,HR_avg_0,HR_incr_1,HR_incr_2,HR_incr_3,VOM,Emissions CO2 Lbs/MMBTU,Pump Load MW,"
    "Storage Roundtrip Efficiency\n"
    "coal,101,STEAM,Coal,150,60,4.5,8,0.5,1000,100,2,0.4,0.7,1,NA,12000,8000,10000,NA,1,200,0,0\n"
    "gas,201,CT,Gas CT,100,20,1,2.2,5,50,0,4,0.2,1,NA,NA,15000,9000,NA,NA,0,120,0,0\n"
    "wind,102,WIND,Wind,80,0,0,0,80,0,0,0,0,0,0,NA,0,0,0,NA,0,0,0,0\n"
    "roof,201,RTPV,Solar RTPV,20,0,0,0,20,0,0,0,0,0,0,NA,0,0,0,NA,0,0,0,0\n"
    "tower,102,CSP,CSP,10,3,1,1,20,0,0,0,0.3,1,NA,NA,1,1,NA,NA,1.5,0,0,0\n"
    "battery,201,STORAGE,Storage,10,0,0,0,10,0,0,0,0,0,0,NA,0,0,0,NA,0,0,10,80\n"
    "condenser,101,SYNC_COND,Sync_Cond,0,0,0,0,0,0,0,0,0,0,0,NA,0,0,0,NA,0,0,0,0\n"
)
_POINTERS = """Simulation,Category,Object,Parameter,Scaling Factor,Data File
DAY_AHEAD,Area,1,MW Load,100,../series/LOAD/load.csv
DAY_AHEAD,Area,2,MW Load,200,../series/LOAD/load.csv
DAY_AHEAD,Generator,wind,PMax MW,80,../series/weather.csv
DAY_AHEAD,Generator,roof,PMax MW,20,../series/weather.csv
DAY_AHEAD,Generator,roof,PMin MW,20,../series/weather.csv
DAY_AHEAD,Generator,tank,Natural_Inflow,10,../series/weather.csv
DAY_AHEAD,Reserve,Spin,Requirement,1,../series/absent.csv
REAL_TIME,Area,1,MW Load,100,../series/absent.csv
"""


def _series(columns):
    rows = [[2024, 7, 1 + hour // 24, 1 + hour % 24, *(each[hour] for each in columns.values())] for hour in HOURS]
    return "\n".join(",".join(map(str, row)) for row in [["Year", "Month", "Day", "Period", *columns], *rows]) + "\n"


FILES = {
    "NOTICE.txt": "Made up for tests.\n",
    "SourceData/bus.csv": (
        "Bus ID,Bus Name,Bus Type,MW Load,Area,lat,lng\n"
        "101,Ash,Ref,25,1,33.0,-114.0\n102,Birch,PV,75,1,33.5,-114.5\n201,Cedar,PQ,200,2,34.0,-113.0\n"
    ),
    "SourceData/branch.csv": (
        "UID,From Bus,To Bus,R,X,Cont Rating,Tr Ratio\nA,101,102,0.003,0.02,175,0\nB,102,201,0.01,0.08,90,1.03\n"
    ),
    "SourceData/dc_branch.csv": "UID,From Bus,To Bus,MW Load\nDC1,101,201,30\n",
    "SourceData/storage.csv": (
        "GEN UID,Storage,Max Volume GWh,Initial Volume GWh,position\n"
        "tower,tank,0.02,0,head\nbattery,top,0.04,0.01,head\nbattery,bottom,0.04,0.03,tail\n"
    ),
    "SourceData/gen.csv": _GEN,
    "SourceData/timeseries_pointers.csv": _POINTERS,
    "series/Load/load.csv": _series(LOAD),
    "series/weather.csv": _series({"wind": WIND, "roof": 20 * SUN, "tower": 20 * SUN}),
}


def write_system(folder, file="", old="", new=""):
    """With one change to the file whose name ends so, if asked."""
    for name, text in FILES.items():
        if file and name.endswith(file):
            assert old in text
            text = text.replace(old, new, 1)
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder

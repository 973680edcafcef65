"""Small made-up files in the text formats. The last level of each is 500 hPa, 5700 m, -20 °C, 36 kt from 270°."""


def bufkit_hour(lead, station="KXYZ"):
    return f"""STID = {station} STNM = 123450 TIME = 200301/{6 + lead:02}00
SLAT = 40.00 SLON = -97.50 SELV = 300.0
STIM = {lead}

SHOW = 1.00

PRES TMPC TMWC DWPC THTE DRCT SKNT OMEG
CFRL HGHT
975.00 10.00 8.00 5.00 300.00 180.00 10.00 0.10
0.00 342.00
850.00 3.00 1.00 -9999.00 300.00 200.00 20.00 0.10
0.00 1470.00
500.00 -20.00 -22.00 -30.00 310.00 270.00 36.00 0.10
0.00 5700.00

"""


BUFKIT_HEADING = "SNPARM = PRES;TMPC;TMWC;DWPC;THTE;DRCT;SKNT;OMEG;CFRL;HGHT \nSTNPRM = SHOW \n\n"
BUFKIT_SURFACE = """STN YYMMDD/HHMM PMSL PRES UWND
VWND T2MS TD2M
123450 200301/0700 1015.00 980.00 1.50
-2.50 12.00 6.25
123450 200301/0600 1015.00 980.00 3.00
4.00 11.00 6.75
"""
BUFKIT = BUFKIT_HEADING + bufkit_hour(0) + bufkit_hour(1) + BUFKIT_SURFACE

SPC = """%TITLE%
 XYZ   200301/1200 40.00,-97.50

   LEVEL       HGHT       TEMP       DWPT       WDIR       WSPD
-------------------------------------------------------------------
%RAW%
 1000.00,    130.00,  -9999.00,  -9999.00,  -9999.00,  -9999.00
  980.00,    300.00,     11.00,      6.00,    180.00,     10.00
  850.00,   1470.00,      3.00,       nan,    200.00,     20.00
  500.00,   5700.00,    -20.00,    -30.00,    270.00,     36.00
%END%
"""

FSL = """    254      0      1      MAR    2020
      1  99999   1234  40.00N117.50W   300   2315
      2  99999  99999  99999      8  99999      3
      3           XYZ                99999     kt
      9   9800    300    110     60    180     10
      4  10000    130  99999  99999  99999  99999
      4   8500   1470     30   -999    200     20
      4   5000   5700   -200   -300    270     36
"""

GSD = """GFS 09 h forecast valid for grid point 1.0 nm / 10 deg from 40,28:
GFS         3      1      Mar    2020
   CAPE      0    CIN      0  Helic  99999     PW     10
      1  23062  99999  40.00 -28.00  99999  99999
      2  99999  99999  99999      7  99999  99999
      3           40,28                 12     kt
      9  10000    130    120     60    180     10
      4   8500   1470     30    -10    200     20
      4   5000   5700   -200   -300    270     36

"""

WYOMING_TABLE = """-----------------------------------------------------------------------------
   PRES   HGHT   TEMP   DWPT   RELH   MIXR   DRCT   SKNT   THTA   THTE   THTV
    hPa     m      C      C      %    g/kg    deg   knot     K      K      K
-----------------------------------------------------------------------------
 1000.0    130
  980.0    300   11.0    6.0     71   6.00    180     10  285.8  303.0  286.8
  850.0   1470    3.0                         200     20  289.3         289.3
  800.0   1960                                210     22
  700.0   3020   -5.0  -10.0     68   2.56                296.9  305.0  297.4
  500.0   5700  -20.0  -30.0     41   0.64    270     36  308.6  310.9  308.7
"""
WYOMING_PAGE = f"""<HTML><H2>12345 XYZ Some Town Observations at 12Z 01 Mar 2020</H2>
<PRE>
{WYOMING_TABLE}</PRE><H3>Station information and sounding indices</H3><PRE>
                             Station number: 12345
                           Observation time: 200301/1200
                           Station latitude: 40.00
                          Station longitude: -97.50
                          Station elevation: 300.0
              1000 hPa to 500 hPa thickness: 5570.00
</PRE>
"""
WYOMING_NEW_PAGE = """<html><h1>Observations for Station 12345 at 12 UTC 01 Mar 2020</h1>
<pre>
   PRES   HGHT   TEMP   DWPT   DRCT   SPED
    hPa      m      C      C    deg    m/s
------------------------------------------
  980.0    305   11.0    6.0    180    5.1
  850.0   1470    3.0           200   10.3
  500.0   5700  -20.0  -30.0    270  18.52
</pre><table><tr><td>SLAT</td><td>Station Latitude</td><td>40.00</td></tr>
<tr><td>SLON</td><td>Station Longitude</td><td>-97.50</td></tr>
<tr><td>SELV</td><td>Station Elevation</td><td>299.5</td></tr></table>
"""

SAMPLES = {
    "bufkit": BUFKIT,
    "spc": SPC,
    "fsl": FSL,
    "gsd": GSD,
    "wyoming": WYOMING_TABLE,
    "wyoming page": WYOMING_PAGE,
    "wyoming new page": WYOMING_NEW_PAGE,
}

@echo off
rem Makes tactus:// links open in the tactus.exe beside this file, for this user.
rem To undo it: reg delete HKCU\Software\Classes\tactus
setlocal
set "program=%~dp0tactus.exe"
rem Expanded late, so that an & in the path stays text.
setlocal EnableDelayedExpansion
set key=HKCU\Software\Classes\tactus
reg add %key% /f /ve /d "URL:Tactus call" >nul
reg add %key% /f /v "URL Protocol" /d "" >nul
reg add %key%\shell\open\command /f /ve /d "\"!program!\" open \"%%1\"" >nul
if errorlevel 1 exit /b 1
echo Links that start with tactus:// now open in Tactus. Run this again if you move the folder.

@echo off
rem Installs or updates zserver in your own folders, and opens it.
rem It only finds a Python for support\launcher.py, which does the rest. docs\install.md is the manual.
rem Paths may hold brackets and ampersands, so they are always quoted and never inside a bracketed block.
setlocal DisableDelayedExpansion
title zserver
set "LAUNCHER=%~dp0support\launcher.py"
set "PROGRAM=%LOCALAPPDATA%\Programs\zserver"
set "LOG=%PROGRAM%\install-log.txt"
if not exist "%LAUNCHER%" goto unpack
if not exist "%PROGRAM%" mkdir "%PROGRAM%"

rem The Microsoft Store's stand-in fails this test. So does its real Python, whose files only it can see.
set "TEST=import sys; sys.exit(sys.version_info < (3, 8) or 'WindowsApps' in sys.base_prefix)"
set "PYTHON_MANAGER_AUTOMATIC_INSTALL=false"
set "PYTHON=py.exe"
%PYTHON% -I -c "%TEST%" <nul >nul 2>&1
if %errorlevel% equ 0 goto with_python
rem Without .exe, this could be a version manager's script, which would never come back here.
set "PYTHON=python.exe"
%PYTHON% -I -c "%TEST%" <nul >nul 2>&1
if %errorlevel% equ 0 goto with_python

set "PYTHON="
set "UV=uv.exe"
%UV% --version >nul 2>&1
if %errorlevel% equ 0 goto with_uv
goto own_uv

:with_python
%PYTHON% -I "%LAUNCHER%" "%PROGRAM%" %*
rem 3 says that there is no uv, and no pip to get it with.
if %errorlevel% neq 3 goto finish

:own_uv
set "UV=%PROGRAM%\uv\uv.exe"
set "UV_PYTHON_INSTALL_DIR=%PROGRAM%\python"
if not defined UV_CACHE_DIR set "UV_CACHE_DIR=%PROGRAM%\cache"
"%UV%" --version >nul 2>&1
if %errorlevel% equ 0 goto with_uv
echo Getting uv, the tool that installs zserver, from its makers.
set "UV_UNMANAGED_INSTALL=%PROGRAM%\uv"
rem The modules of a newer PowerShell would break the one that comes with Windows.
set "PSModulePath="
powershell -NoProfile -ExecutionPolicy Bypass -Command "irm https://astral.sh/uv/install.ps1 | iex" <nul >>"%LOG%" 2>&1
"%UV%" --version >nul 2>&1
if %errorlevel% neq 0 goto no_uv

:with_uv
if not defined PYTHON goto uv_python
%PYTHON% -I "%LAUNCHER%" "%PROGRAM%" %*
goto finish

:uv_python
echo Looking for a Python. If one must be downloaded, that takes a minute.
set "UV_SYSTEM_CERTS=1"
set "UV_NATIVE_TLS=1"
rem It is for x64 on ARM too, since the libraries for LSL and the boards are.
set "WITH=run --no-project --managed-python --python cpython-3.13-windows-x86_64-none python -I"
"%UV%" %WITH% -c pass >>"%LOG%" 2>&1
if %errorlevel% neq 0 goto no_python
"%UV%" -q %WITH% "%LAUNCHER%" "%PROGRAM%" %*

:finish
if %errorlevel% equ 0 exit /b 0
goto stay

:unpack
echo Unpack the ZIP file first: right-click it and choose Extract All. Then open this file in the new folder.
goto stay

:no_uv
echo Could not get uv. Check the internet connection, and try again. The log is "%LOG%"
goto stay

:no_python
echo Could not get Python. Check the internet connection, and try again. The log is "%LOG%"

:stay
pause
exit /b 1

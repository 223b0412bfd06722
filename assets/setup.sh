# shellcheck shell=bash
# The part of ./run that knows which system packages each command needs, and installs them.

# How to tell that it is there, then its package for apt, dnf and brew ("-" where none is needed).
# The libraries are those that the window loads at run time.
needs='
command:cc                     build-essential     gcc                 -
command:c++                    build-essential     gcc-c++             -
command:make                   build-essential     make                -
command:perl                   perl                perl                -
command:cmake                  cmake               cmake               cmake
command:nasm                   nasm                nasm                nasm
command:meson                  meson               meson               meson
command:ninja                  ninja-build         ninja-build         ninja
command:pkg-config             pkg-config          pkgconf-pkg-config  pkgconf
command:clang                  clang               clang               -
libclang:                      libclang-dev        clang-devel         -
headers:libpipewire-0.3        libpipewire-0.3-dev pipewire-devel      -
headers:alsa                   libasound2-dev      alsa-lib-devel      -
library:libEGL.so.1            libegl1             libglvnd-egl        -
library:libGL.so.1             libgl1              libglvnd-glx        -
library:libX11-xcb.so.1        libx11-xcb1         libX11-xcb          -
library:libXcursor.so.1        libxcursor1         libXcursor          -
library:libXi.so.6             libxi6              libXi               -
library:libfontconfig.so.1     libfontconfig1      fontconfig          -
library:libxkbcommon-x11.so.0  libxkbcommon-x11-0  libxkbcommon-x11    -
'
test_needs='
command:dbus-daemon            dbus-daemon         dbus-daemon         -
command:nats-server            nats-server         nats-server         nats-server
command:pebble                 pebble              -                   -
'
page_needs='
command:node                   nodejs              nodejs              node
command:npm                    npm                 npm                 node
'
browser_needs='
command:chromium               chromium            chromium            -
'
python_needs='
python:ensurepip               python3-venv        python3             python
'
bench_needs='
command:ffmpeg                 ffmpeg              ffmpeg-free         -
command:git                    git                 git                 -
'
chromium_needs='
command:chromium               chromium            -                   -
command:ip                     iproute2            iproute             -
command:unshare                util-linux          util-linux          -
'
networks_needs='
command:ip                     iproute2            iproute             -
command:tc                     iproute2            iproute-tc          -
command:nft                    nftables            nftables            -
command:openssl                openssl             openssl             -
command:unshare                util-linux          util-linux          -
'
browsers_needs='
command:cc                     build-essential     gcc                 -
headers:python3                python3-dev         python3-devel       -
command:firefox-esr            firefox-esr         firefox             -
command:Xvfb                   xvfb                xorg-x11-server-Xvfb -
command:nats-server            nats-server         nats-server         -
'
cluster_needs='
command:nats-server            nats-server         nats-server         -
'
desktop_needs='
command:dbus-daemon            dbus                -                   -
command:dpkg-source            dpkg-dev            -                   -
command:foot                   foot                -                   -
command:grim                   grim                -                   -
command:openbox                openbox             -                   -
command:pactl                  pulseaudio-utils    -                   -
command:pipewire               pipewire            -                   -
command:pipewire-pulse         pipewire-pulse      -                   -
command:pulseaudio             pulseaudio          -                   -
command:sway                   sway                -                   -
command:wayland-scanner        libwayland-dev      -                   -
command:wireplumber            wireplumber         -                   -
command:xdotool                xdotool             -                   -
command:xterm                  xterm               -                   -
command:Xvfb                   xvfb                -                   -
headers:gbm                    libgbm-dev          -                   -
headers:inih                   libinih-dev         -                   -
headers:libdrm                 libdrm-dev          -                   -
headers:libsystemd             libsystemd-dev      -                   -
headers:wayland-protocols      wayland-protocols   -                   -
package:fonts-dejavu-core      fonts-dejavu-core   -                   -
package:xdg-desktop-portal-wlr xdg-desktop-portal-wlr -                   -
'
debian_needs='
command:dpkg-deb               dpkg                dpkg                -
command:dpkg-shlibdeps         dpkg-dev            dpkg-dev            -
'
windows_needs='
command:x86_64-w64-mingw32-g++ g++-mingw-w64-x86-64-win32 mingw64-gcc-c++ mingw-w64
command:rsvg-convert           librsvg2-bin        librsvg2-tools      librsvg
command:icotool                icoutils            icoutils            icoutils
command:zip                    zip                 zip                 -
'
macos_needs='
command:rsvg-convert           -                   -                   librsvg
'
trial_needs='
command:debootstrap            debootstrap         debootstrap         -
command:desktop-file-validate  desktop-file-utils  desktop-file-utils  -
command:import                 imagemagick         ImageMagick         -
command:ip                     iproute2            iproute             -
command:jq                     jq                  jq                  -
command:pgrep                  procps              procps-ng           -
command:Xvfb                   xvfb                xorg-x11-server-Xvfb -
command:xwininfo               x11-utils           xwininfo            -
'
wine_needs='
command:unzip                  unzip               unzip               -
command:wine                   wine                wine                -
'

is_there() {
  local name=${1#*:}
  case $1 in
    command:*) has "$name" ;;
    headers:*) pkg-config --exists "$name" 2>/dev/null ;;
    library:*) [[ $(ldconfig -p 2>/dev/null) == *"$name "* ]] ;;
    package:*) [[ $(dpkg-query -Wf '${db:Status-Status}' "$name" 2>/dev/null) == installed ]] ;;
    python:*) python3 -c "import $name" 2>/dev/null ;;
    libclang:) [[ -n ${LIBCLANG_PATH:-}$(compgen -G '/usr/lib/llvm-*/lib/libclang.so')$(compgen -G '/usr/lib*/libclang.so') ]] ;;
  esac
}

# Prints the packages of package manager $1 that table $2 calls for and this machine lacks.
missing_packages() {
  local check apt dnf brew package
  while read -r check apt dnf brew; do
    case $1 in dnf) package=$dnf ;; brew) package=$brew ;; *) package=$apt ;; esac
    if [[ -n $check && $package != - ]] && ! is_there "$check"; then echo "$package"; fi
  done <<<"$2" | sort -u | xargs
}

as_root() {
  if [[ $(id -u) == 0 ]]; then
    "$@"
  elif has sudo; then
    sudo "$@"
  else
    fail "installing needs root and there is no sudo; as root, run: $*"
  fi
}

# Installing Debian's nats-server would start a service that listens on the network. The tests
# need only the program, so it is unpacked into the cache.
unpack_nats_server() {
  say "unpacking nats-server into $tools, so that no service starts"
  mkdir -p "$tools" &&
    (cd "$tools" && rm -f ./*.deb && apt-get download -qq nats-server && dpkg-deb -x ./*.deb . && rm ./*.deb)
}

apt_install() {
  local package packages=() apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300)
  for package; do [[ $package == nats-server ]] || packages+=("$package"); done
  if ((${#packages[@]} == 0)) && unpack_nats_server 2>/dev/null; then return; fi
  as_root "${apt[@]}" update || say "the package lists could not be updated; trying with the old ones"
  if ((${#packages[@]} > 0)); then
    as_root "${apt[@]}" install -y --no-install-recommends "${packages[@]}" || return
  fi
  ((${#packages[@]} == $#)) || unpack_nats_server
}

package_manager() {
  if [[ $(uname) == Darwin ]]; then echo brew; elif has apt-get; then echo apt-get; else echo dnf; fi
}

install_missing() {
  local manager packages
  manager=$(package_manager)
  if [[ $manager == brew ]] && ! xcode-select -p >/dev/null 2>&1; then
    fail "Apple's compilers are missing; install them with: xcode-select --install"
  fi
  if [[ $manager == dnf ]] && ! has dnf; then
    packages=$(missing_packages apt-get "$1")
    [[ -z $packages ]] || say "there is no apt or dnf here; if this fails, install what Debian calls: $packages"
    return
  fi
  read -ra packages <<<"$(missing_packages "$manager" "$1")"
  ((${#packages[@]} > 0)) || return 0
  has "$manager" || fail "install Homebrew (https://brew.sh), or these by other means: ${packages[*]}"
  say "installing with $manager: ${packages[*]}"
  case $manager in
    apt-get) apt_install "${packages[@]}" ;;
    dnf) as_root dnf install -y "${packages[@]}" ;;
    brew) brew install "${packages[@]}" ;;
  esac >&2 || fail "$manager failed; install these by hand and run this again: ${packages[*]}"
}

check_rust() {
  local wanted found
  wanted=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' "$root/Cargo.toml")
  if ! has cargo || ! found=$(rustc --version 2>/dev/null | cut -d' ' -f2); then
    fail "Rust is missing; install $wanted or later from https://rustup.rs"
  fi
  if [[ $(printf '%s\n' "$wanted" "$found" | sort -t. -k1,1n -k2,2n | sed -n 1p) != "$wanted" ]]; then
    fail "Rust $found is too old; get $wanted or later with: rustup update stable"
  fi
}

set_up() {
  check_rust
  install_missing "$1"
  # Only now, or the stand-in would pass for meson itself.
  PATH=$packaging/cross:$PATH
}

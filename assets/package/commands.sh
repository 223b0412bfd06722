# shellcheck shell=bash
# The part of ./run that makes packages and tries them.

windows=x86_64-pc-windows-gnu
macos=aarch64-apple-darwin

has_rust_for() { [[ -d $(rustc --print target-libdir --target "$1") ]]; }

# Builds and packs for system $1. The other arguments are cargo's.
package() {
  local system=$1 target programs version flags
  shift
  target=$(target_folder)
  programs=$target/release
  version=$(sed -n 's/^version = "\(.*\)"/\1/p' "$root/Cargo.toml")
  mkdir -p "$target/package"
  case $system in
    debian)
      [[ -f /etc/debian_version ]] || fail "the .deb files can be made only on Debian or a system based on it"
      install_missing "$debian_needs"
      build_app "$@"
      build_relay "$@"
      rm -f "$target"/package/*.deb
      ;;
    windows)
      has_rust_for $windows || fail "Rust cannot build for Windows yet; run: rustup target add $windows"
      install_missing "$windows_needs"
      "$packaging/windows/resources" "$target/package-resources.o"
      # nokhwa is also built as a DLL, for which the linker would export more symbols than a DLL can have.
      flags="'-Clink-arg=$target/package-resources.o', '-Clink-arg=-Wl,--exclude-all-symbols'"
      # Opus's stack checks, and what they call, so that no DLL of MinGW's is needed.
      flags+=", '-Clink-arg=-Wl,-l:libssp.a,-lmingwex,-lmsvcrt,-ladvapi32,-lkernel32'"
      set -- --target $windows --config "target.$windows.rustflags=[$flags]" "$@"
      build_app "$@"
      build_relay "$@"
      programs=$target/$windows/release
      rm -f "$target"/package/*-windows-*.zip
      ;;
    macos)
      [[ $(uname) == Darwin ]] || fail "Tactus.app can be made only on a Mac"
      install_missing "$macos_needs"
      build_app "$@"
      ;;
    *) fail "there is no package for '$system'; give debian, windows or macos" ;;
  esac
  "$packaging/$system/make" "$programs" "$target/package" "$version"
}

package_all() {
  if [[ $(uname) == Darwin ]]; then
    package macos
  elif [[ -f /etc/debian_version ]]; then
    package debian
  elif ! has_rust_for $windows; then
    fail "nothing can be packaged here; use Debian or a Mac, or for Windows run: rustup target add $windows"
  fi
  if has_rust_for $windows; then package windows; else say "for a Windows zip too, run: rustup target add $windows"; fi
}

run_trial() {
  local target work=$cache/trials/${1:-}
  target=$(target_folder)
  # Or root would make it, and own it.
  mkdir -p "$cache/trials"
  case ${1:-} in
    debian)
      compgen -G "$target/package/*.deb" >/dev/null || fail "there are no .deb files yet; run: ./run package debian"
      install_missing "$trial_needs"
      as_root "$packaging/trials/debian" "$target/package" "$work"
      ;;
    wine)
      compgen -G "$target/package/*-windows-*.zip" >/dev/null || fail "there is no zip yet; run: ./run package windows"
      [[ -x $target/release/tactus ]] || fail "there is no Linux client yet; run: ./run build"
      install_missing "$trial_needs$windows_needs$wine_needs"
      as_root "$packaging/trials/wine" "$target/package" "$work" "$target/release"
      ;;
    macos)
      has_rust_for $macos || fail "Rust cannot check for macOS yet; run: rustup target add $macos"
      "$packaging/trials/macos" "$work" "${project[@]}" "${@:2}"
      ;;
    *) fail "give the trial to run: debian, wine or macos" ;;
  esac
}

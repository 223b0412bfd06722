# What the trials share. Each runs in network and process namespaces of its own, so that it reaches
# nothing and leaves nothing running.
# shellcheck shell=bash

pass() { echo "ok: $*"; }
fail() { echo "failed: $*" >&2 && exit 1; }

# Runs this script again, inside the namespaces, with these arguments.
isolate() {
  unshare --net --pid --fork --kill-child --mount-proc sh -c 'ip link set lo up && exec "$@"' sh "$0" "$@"
}

# Prints the link on the first line of file $1, once a relay or a host has written it.
link_in() {
  for _ in {1..300}; do
    if grep -sm1 -o 'tactus://[[:graph:]]*' "$1"; then return; fi
    sleep 0.2
  done
  fail "no link came in $1"
}

# Starts a screen, and sets $DISPLAY. It is reached over loopback, which a chroot can do too.
start_screen() {
  Xvfb :7 -screen 0 1280x800x24 -ac -nolock -listen tcp -nolisten unix 2>/dev/null &
  export DISPLAY=127.0.0.1:7
  wait_until xwininfo -root
}

wait_until() {
  for _ in {1..150}; do
    if "$@" &>/dev/null; then return; fi
    sleep 0.2
  done
  fail "waited in vain for: $*"
}

# Waits for the window, and saves a picture of it as $1.
photograph() {
  wait_until xwininfo -name Tactus
  sleep 5
  import -window root "$1"
  pass "the window opened; see $1"
}

# Checks that $2 saw and heard $3, by the statistics and the recording in folder $1/$2.
saw_and_heard() {
  local folder=$1/$2 pictures errors sound
  read -r pictures errors < <(jq -rs --arg name "$3" '[.[].remotes[] | select(.name == $name)]
    | "\(map(.pictures) | add // 0) \(map(.decode_errors) | max // 0)"' "$folder/stats")
  sound=$(tr -d '\0' <"$folder/$3.wav" | wc -c)
  ((pictures >= 100 && errors == 0 && sound >= 20000)) ||
    fail "$2 had $pictures pictures, $errors decoding errors and $sound bytes of sound from $3"
  pass "$2 saw $pictures pictures of $3 with no decoding error, and heard them"
}

// Package lineage says whose process caused a kernel event: its parent, its systemd unit, its container and
// the exec that it descends from. A wrong name is worse than none, so every step needs a reason to believe that a pid
// still means the process that it meant before.
//
// There are two kinds of knowledge. An actor is what events have said about a pid, in their order. A
// sighting is what /proc showed, which is always later than the event that it is wanted for:
//
//   - A process that started before an event, and is there after it, had the pid at the time.
//   - A process that has gone had it only if the kernel cannot have handed the pid out again since
//     the process was last known. See counter.
//   - A process that has gone is where its parent is, unless the parent is a launcher, whose job is to
//     put its children elsewhere. Moves by systemd-run, cgexec and nsenter are recognised so.
//
// Names are left out in these cases:
//
//   - A command and its parent, a subshell, have both exited before its event is read.
//   - An exec's container has ended before its first event is read.
//   - /proc takes over 250 ms to read.
//
// Nothing is saved, so nothing from an earlier run or boot can mislead. Times are Unix milliseconds,
// as in the records.
package lineage

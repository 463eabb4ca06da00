// Package unwrap finds the audit events in a log, inside whatever a runtime, a logger or an export
// put around them. It stands between the tailer, which knows files, and the parsers, which know events.
//
// It knows shapes, not vendors. A layer reads lines. It steps over a line's header (header.go), and
// walks JSON of any size for the objects and strings that hold events (document.go). Text that was
// carried in a string, or in the parts of a split line, is read by a layer of its own, so wrappings
// nest.
//
// Invariants:
//
//   - Nothing is looked for inside an event, whole, torn or cut, nor in a member that holds a command
//     line or a request, nor after the first word of a logged message. Whoever is audited writes those.
//   - Text is left out only if it is a wrapping of an event, or another program's line that bears no
//     mark of one. Such lines are counted. All else reaches the parser.
//   - What is handed over depends on the bytes alone, and not on how they were divided among calls.
//     So a place is two numbers and holds no text: go back to where the open construct began, and
//     pass over as many items as were taken.
//   - Memory is bounded by the limit on an event, and not by the size of a line or a document.
package unwrap

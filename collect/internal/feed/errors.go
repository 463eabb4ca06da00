package feed

import "errors"

// ErrInputEnded is returned by a source whose input is the process's reason to run, as auditd is
// to its plugin: the whole forwarder shuts down in good order.
var ErrInputEnded = errors.New("the input has ended")

// Package auditrecord turns the kernel's audit records into entries: it splits a record into fields,
// gathers the records of one event, and says who did what to which object.
//
// go-libaudit supplies the tables. Its parser is not used, because it gives up on records that any
// user can cause and lets a user's text overwrite the kernel's fields.
//
// # detail.fields
//
// It holds the values of all records but SYSCALL, URINGOP, PATH, CWD, EXECVE, PROCTITLE and SOCKADDR,
// under the records' own keys, with hex decoded. It leaves out unset values, values that are elsewhere
// in detail, a message's claims to a uid or pid, and keys that are not 1 to 32 of a-z0-9_-. It adds:
//
//	decision    denied or granted; with permissive=1 a denial was not enforced
//	permission  what was asked for, such as "read write"
//	signal      such as SIGKILL
//	message     the words before a message's first field
//	KEY_name    the name of a user's or group's number
//	KEY_N       the value in the Nth record, where it differs from an earlier one's
package auditrecord

package auditd

import (
	"os/user"
	"strconv"
	"time"
)

// accounts remembers the password and group files' answers for a while.
type accounts struct {
	names map[account]string
	until time.Time
}

type account struct {
	id      int64
	isGroup bool
}

func (a *accounts) User(id int64) string  { return a.name(account{id, false}) }
func (a *accounts) Group(id int64) string { return a.name(account{id, true}) }
func (a *accounts) Forget()               { a.until = time.Time{} }

func (a *accounts) name(of account) string {
	const lifetime, most = time.Minute, 4096
	if time.Until(a.until) <= 0 || len(a.names) > most {
		a.names, a.until = map[account]string{}, time.Now().Add(lifetime)
	}
	name, known := a.names[of]
	if !known {
		name = of.lookUp()
		a.names[of] = name
	}
	return name
}

func (a account) lookUp() string {
	id := strconv.FormatInt(a.id, 10)
	if a.isGroup {
		if found, err := user.LookupGroupId(id); err == nil {
			return found.Name
		}
	} else if found, err := user.LookupId(id); err == nil {
		return found.Username
	}
	return ""
}

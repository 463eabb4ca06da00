package collect

import (
	"errors"
	"fmt"

	"github.com/auditfwd/auditfwd/collect/internal/auditrules"
	"github.com/auditfwd/auditfwd/config"
)

// CheckRules names the lines of a source's rules file that cannot be read, unless -i excuses them.
// A running source reports them as its fault, and installs the rest.
func CheckRules(src config.Source) error {
	set, err := auditrules.Load(src)
	if err != nil {
		return err
	}
	var faults []error
	for _, line := range set.BadLines() {
		if !line.OK {
			faults = append(faults, fmt.Errorf("source %q: %s", src.Name, line.Detail))
		}
	}
	return errors.Join(faults...)
}

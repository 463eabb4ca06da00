package deliver

import (
	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/bulk"
)

// IndexTemplate returns, as JSON, the index template of an elasticsearch or opensearch destination
// whose defaults have been applied.
func IndexTemplate(d config.Destination) []byte { return bulk.Template(d) }

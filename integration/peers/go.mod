module github.com/auditfwd/auditfwd/integration/peers

go 1.26.0

require github.com/auditfwd/auditfwd v0.0.0

replace github.com/auditfwd/auditfwd => ../..

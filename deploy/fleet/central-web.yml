# Only holders of a certificate from the fleet's CA may connect.
tls_server_config:
  cert_file: /etc/cellgauge/tls/central.crt
  key_file: /etc/cellgauge/tls/central.key
  client_ca_file: /etc/cellgauge/tls/ca.crt
  client_auth_type: RequireAndVerifyClientCert

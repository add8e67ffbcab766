<?xml version="1.0" encoding="UTF-8"?>
<!-- Hadoop reads TLS settings only from the class path. SecureCluster makes the key store. -->
<configuration>
  <property><name>ssl.server.keystore.location</name><value>${varve.test.keystore}</value></property>
  <property><name>ssl.server.keystore.password</name><value>changeit</value></property>
  <property><name>ssl.server.keystore.keypassword</name><value>changeit</value></property>
  <property><name>ssl.client.truststore.location</name><value>${varve.test.keystore}</value></property>
  <property><name>ssl.client.truststore.password</name><value>changeit</value></property>
</configuration>

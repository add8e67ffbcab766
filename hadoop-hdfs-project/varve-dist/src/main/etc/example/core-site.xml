<?xml version="1.0" encoding="UTF-8"?>
<!-- Copy this directory, edit it, and name the copy in HADOOP_CONF_DIR on every machine. -->
<configuration>
  <property>
    <name>fs.defaultFS</name>
    <value>hdfs://varve</value>
  </property>

  <!-- How long a client waits for a NameNode that hangs, before it asks another. Keep it above
       dfs.varve.namenode.lease (10s): a NameNode that hangs for that long drops its old calls. -->
  <property>
    <name>ipc.client.rpc-timeout.ms</name>
    <value>40000</value>
  </property>

  <!-- On the NameNodes, if the database wants a password; see docs/operations.md.
  <property>
    <name>hadoop.security.credential.provider.path</name>
    <value>localjceks://file/etc/varve/store.jceks</value>
  </property>
  -->
</configuration>

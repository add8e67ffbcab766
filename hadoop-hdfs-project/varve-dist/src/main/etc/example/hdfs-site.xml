<?xml version="1.0" encoding="UTF-8"?>
<!-- Three NameNodes on one database. docs/settings.md lists Varve's own settings. -->
<configuration>
  <!-- Only NameNodes read this. For NDB: ndb://mgm.example.com:1186/varve; see docs/ndb.md. -->
  <property>
    <name>dfs.varve.store.url</name>
    <value>jdbc:postgresql://db.example.com:5432/varve?user=varve</value>
  </property>

  <!-- The stock HA settings. All the NameNodes are active: there is no JournalNode and no ZKFC.
       Each finds its own entry by its address, or else by dfs.ha.namenode.id. -->
  <property>
    <name>dfs.nameservices</name>
    <value>varve</value>
  </property>
  <property>
    <name>dfs.ha.namenodes.varve</name>
    <value>nn1,nn2,nn3</value>
  </property>
  <property>
    <name>dfs.namenode.rpc-address.varve.nn1</name>
    <value>nn1.example.com:8020</value>
  </property>
  <property>
    <name>dfs.namenode.http-address.varve.nn1</name>
    <value>nn1.example.com:9870</value>
  </property>
  <property>
    <name>dfs.namenode.rpc-address.varve.nn2</name>
    <value>nn2.example.com:8020</value>
  </property>
  <property>
    <name>dfs.namenode.http-address.varve.nn2</name>
    <value>nn2.example.com:9870</value>
  </property>
  <property>
    <name>dfs.namenode.rpc-address.varve.nn3</name>
    <value>nn3.example.com:8020</value>
  </property>
  <property>
    <name>dfs.namenode.http-address.varve.nn3</name>
    <value>nn3.example.com:9870</value>
  </property>
  <property>
    <name>dfs.client.failover.proxy.provider.varve</name>
    <value>org.apache.hadoop.hdfs.server.namenode.ha.ConfiguredFailoverProxyProvider</value>
  </property>

  <!-- Calls wait for the database, so a NameNode needs more than Apache's default of 10 threads. -->
  <property>
    <name>dfs.namenode.handler.count</name>
    <value>32</value>
  </property>

  <!-- Where a DataNode keeps blocks: one directory for each disk. -->
  <property>
    <name>dfs.datanode.data.dir</name>
    <value>/data/1/hdfs,/data/2/hdfs</value>
  </property>
</configuration>

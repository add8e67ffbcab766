<?xml version="1.0" encoding="UTF-8"?>
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <parent>
    <groupId>dev.varve</groupId>
    <artifactId>varve</artifactId>
    <version>0.1.0</version>
    <relativePath>../pom.xml</relativePath>
  </parent>
  <artifactId>dal-ndb</artifactId>
  <packaging>${ndb.packaging}</packaging>
  <description>The store on MySQL NDB Cluster</description>

  <dependencies>
    <dependency>
      <groupId>dev.varve</groupId>
      <artifactId>varve-dal</artifactId>
    </dependency>
    <dependency>
      <!-- Only to create the table, which ClusterJ cannot do. -->
      <groupId>org.mariadb.jdbc</groupId>
      <artifactId>mariadb-java-client</artifactId>
      <version>3.5.6</version>
      <scope>runtime</scope>
    </dependency>
    <dependency>
      <groupId>dev.varve</groupId>
      <artifactId>varve-dal</artifactId>
      <type>test-jar</type>
      <scope>test</scope>
    </dependency>
  </dependencies>

  <profiles>
    <profile>
      <id>ndb</id>
      <dependencies>
        <dependency>
          <!-- Not on Maven Central: it comes with the cluster, and has to match it. -->
          <groupId>com.mysql.ndb</groupId>
          <artifactId>clusterj</artifactId>
          <version>local</version>
          <scope>system</scope>
          <systemPath>${clusterj.jar}</systemPath>
        </dependency>
      </dependencies>
    </profile>
  </profiles>
</project>

package dev.varve.compat;

import org.apache.hadoop.fs.FileSystem;

/** The contract suites through the stock client that fails over between NameNodes. */
class HdfsContractTest extends ContractSuites {
  @Override
  ClusterContract contract() {
    return new ClusterContract(
        FileSystem.getDefaultUri(SharedCluster.get().conf()), "contract/hdfs.xml");
  }
}

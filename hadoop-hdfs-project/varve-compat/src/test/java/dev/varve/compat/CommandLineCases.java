package dev.varve.compat;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.io.Resources;
import dev.varve.namenode.TestCluster;
import java.io.File;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.Stream;
import org.apache.hadoop.cli.CLITestHelperDFS;
import org.apache.hadoop.cli.util.CLICommand;
import org.apache.hadoop.cli.util.CLITestData;
import org.apache.hadoop.cli.util.CommandExecutor;
import org.apache.hadoop.fs.CommonConfigurationKeys;
import org.apache.hadoop.util.XMLUtils;
import org.junit.jupiter.api.DynamicTest;

/** Runs one of Apache's XML files of shell commands, each case as a test of its own. */
final class CommandLineCases extends CLITestHelperDFS {
  /** This case expects a new edit log segment, and Varve has no edit log. */
  private static final String EXCLUDED = "rollEdits: test rollEdits admin command";

  private final String nameNode;

  /** The data directory holds the files that the cases upload. */
  CommandLineCases(TestCluster cluster, File data) {
    nameNode = cluster.uri(0).toString();
    conf = cluster.conf();
    conf.set(CommonConfigurationKeys.FS_DEFAULT_NAME_KEY, nameNode);
    clitestDataDir = data.toURI().toString();
    username = System.getProperty("user.name");
  }

  /** Returns the cases of an XML file. Checks their number, so that none goes missing unnoticed. */
  Stream<DynamicTest> loadCases(String resource, int count) throws Exception {
    XMLUtils.newSecureSAXParserFactory()
        .newSAXParser()
        .parse(Resources.getResource(resource).toString(), getConfigParser());
    assertThat(testsFromConfigFile).hasSize(count);
    return List.copyOf(testsFromConfigFile).stream()
        .filter(each -> !each.getTestDesc().equals(EXCLUDED))
        .map(each -> DynamicTest.dynamicTest(each.getTestDesc(), () -> check(each)));
  }

  @Override
  protected String expandCommand(String command) {
    return super.expandCommand(
        command.replace("NAMENODE", nameNode).replace("#LF#", System.lineSeparator()));
  }

  @Override
  protected CommandExecutor.Result execute(CLICommand command) throws Exception {
    return command.getExecutor(nameNode, conf).executeCommand(expandCommand(command.getCmd()));
  }

  private void check(CLITestData each) {
    testsFromConfigFile = new ArrayList<>(List.of(each));
    testAll();
    assertThat(each.getTestResult()).withFailMessage("%s", report(each)).isTrue();
  }

  private String report(CLITestData failed) {
    StringBuilder report = new StringBuilder(failed.getTestDesc());
    failed.getTestCommands().forEach(command -> report.append("\n$ ").append(command.getCmd()));
    report.append('\n').append(failed.getComparatorData().get(0).getActualOutput());
    failed.getComparatorData().stream()
        .filter(comparison -> !comparison.getTestResult())
        .forEach(
            comparison -> report.append("\nexpected: ").append(comparison.getExpectedOutput()));
    return report.toString();
  }
}
